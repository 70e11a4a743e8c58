_target_: fedwireless.devices.processors.cpu.Cpu
