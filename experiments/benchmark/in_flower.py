"""FedAvg in Flower's simulation engine, with a core for each client at work."""

import sys
import time

from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from flwr.simulation import run_simulation

from experiments.benchmark import work


def main(name: str, rounds: str, path: str) -> None:
    client, server = ClientApp(), ServerApp()

    @client.train()
    def train(message: Message, context: Context) -> Message:
        model, data, own = work.new_model(name), work.load(path), int(context.node_config["partition-id"])
        model.load_state_dict(message.content.array_records["arrays"].to_torch_state_dict())
        work.train_client(model, data.x[own], data.y[own])
        count = MetricRecord({"num-examples": len(data.x[own])})
        return Message(RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": count}), reply_to=message)

    @server.main()
    def serve(grid: Grid, context: Context) -> None:
        model, times = work.new_model(name), []
        strategy = FedAvg(work.N / work.K, fraction_evaluate=0, min_train_nodes=work.N, min_available_nodes=work.K)
        result = strategy.start(
            grid, ArrayRecord(model.state_dict()), int(rounds), evaluate_fn=lambda *_: times.append(time.perf_counter())
        )
        model.load_state_dict(result.arrays.to_torch_state_dict())
        work.report(model, work.load(path), times[1:])

    run_simulation(server, client, work.K, backend_config={"client_resources": {"num_cpus": 1, "num_gpus": 0}})


if __name__ == "__main__":
    main(*sys.argv[1:])
