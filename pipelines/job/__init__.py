"""The steps of the job, shared by the live flow and by replay: collect, judge, and sum up."""
