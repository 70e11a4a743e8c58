_target_: fedwireless.learning.models.LogisticRegression
