# The reader's keys and the options, as the first release had them.
$schema: config.schema.json
data: odd.csv
sep: ";"
decimal: ","
thousands: "."
encoding: cp1252
skip: 1
na: [gone]
models:
  odd:
    formula: y ~ x1 + x2 + größe
    tau: [{from: 0.11, to: 0.21}, {from: 0.71, to: 0.81}]
    grid: 0.1
    missing: drop
    solver: simplex
  sheet:
    <<: &detected {sep: null, decimal: null, thousands: null, encoding: null, skip: null, na: null}
    formula: y ~ x1 + x2
    data: book.xlsx
    sheet: second
    tau: {from: 0.51, to: 0.53}
    grid: 0.01
    noncrossing: true
  weighted:
    <<: *detected
    formula: y ~ x1 + x2
    data: rows.csv
    weights: w
  censored:
    <<: *detected
    formula: Surv(time, event) ~ x1..x6
    data: rows.csv
    tau: 0.31
    grid: 0.05
    start: 0.11
    penalty: lasso
    lambda: [0.2, 0.06]
    tune: cv(folds=3)
    seed: 2
    standardize: false
    screen: marginal(4)
    refit: true
