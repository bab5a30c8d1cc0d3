# Cox's model, tuned over as many folds and lambdas as qdsl's defaults. X begins with the events.
prepare <- function(X, y, work, setting) {
  outcome <- cbind(time = y, status = X[, 1])
  X <- X[, -1]
  function() {
    cv.glmnet(X, outcome, family = "cox", alpha = work$l1, nfolds = 5, nlambda = 50)$lambda.min
  }
}
