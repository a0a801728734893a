"""The heartbeat, from an ECG or from the electrodes around the ear."""
