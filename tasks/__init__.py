"""Prefect tasks: thin wrappers that give a step its name, retries and inputs."""
