data: rows.csv
factors: [dose]
output: out
table: table.csv
anova: [small, large]
models:
  small:
    formula: y ~ x1
    tau: [0.31, 0.73]
    se: ker
  large:
    formula: y ~ x1 + x2 + dose
    tau: [0.31, 0.73]
    se: ker
    test: [x2, dose]
    test_constant: true
    effects: [x1]
  forward:
    formula: y ~ global(x1:x6)
    tau: [0.31, 0.73]
    select: forward(fdr=0.1)
