_target_: fedwireless.learning.models.KMeans
