_target_: fedwireless.learning.models.Svm
