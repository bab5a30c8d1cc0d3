"""A whole model: response, terms and options."""

from dataclasses import dataclass, field
from functools import cached_property

from qdsl.ir.expressions import Column
from qdsl.ir.node import written
from qdsl.ir.options import Options
from qdsl.ir.rewriting import found_in
from qdsl.ir.terms import Block, BlockKind, Response, Surv, Term, blocks


@dataclass(frozen=True)
class Each(Column):
    """`each(terms)` in a response: each of those columns in turn. `name` is how it is written."""

    terms: Term


@dataclass(frozen=True)
class Model:
    response: Response
    terms: Term
    options: Options = field(default_factory=Options)

    def __str__(self) -> str:
        return written(self)

    @property
    def censored(self) -> bool:
        return isinstance(self.response, Surv)

    @property
    def climbs(self) -> bool:
        """Whether each level rests on those below, as under `Surv` without `cause`."""
        return isinstance(self.response, Surv) and self.response.cause is None

    @cached_property
    def each(self) -> Each | None:
        return next(found_in(self.response, Each), None)

    @cached_property
    def _blocks(self) -> list[Block]:
        return blocks(self.terms)

    def block(self, kind: BlockKind) -> Block | None:
        """The first block of this kind, if the formula has one."""
        return next((block for block in self._blocks if block.kind == kind), None)
