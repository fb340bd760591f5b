from .cluster import run_batch as run_batch
from .jobs import Job as Job
from .jobs import plan_jobs as plan_jobs
from .working import JobResult as JobResult
