_target_: fedwireless.learning.models.LinearRegression
