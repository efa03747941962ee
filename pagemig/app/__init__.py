"""The commands: configuration with Hydra, tracking with MLflow."""
