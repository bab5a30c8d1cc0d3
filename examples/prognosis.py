"""Which of 70 genes foretell early metastasis of breast cancer? (Method: Zheng, Peng and He.)

The data are 144 patients of the Netherlands Cancer Institute, from the SurvSet package.
"""

from SurvSet.data import SurvLoader

import qdsl

patients = SurvLoader().load_dataset("nki70")["df"]
patients.columns = patients.columns.str.removeprefix("num_")

formula = """
    Surv(time, event) ~ global(TSPYL5..C20orf46) + s(Age)
    | tau in [0.1, 0.4], penalty=alasso(uniform)
"""
print(qdsl.fit(formula, patients))
