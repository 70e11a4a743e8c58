_target_: fedwireless.learning.models.kmeans.KMeans
