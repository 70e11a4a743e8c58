_target_: fedwireless.learning.models.linear.Svm
