"""The same FedAvg work in fedwireless and its peers. Each contender runs in a process of its own."""
