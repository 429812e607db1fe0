"""A question about a file as a task for the cluster."""

from indexer.ingest.messages import Outcome, Question


class Task(Question):
    def perform(self) -> Outcome:
        from indexer.ingest.analyst import perform  # only the worker's child needs the decoder

        return perform(self)
