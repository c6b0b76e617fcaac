"""Running things: the command line, the plant file, the job and its Prefect flow, and the demo."""

__all__: list[str] = []
