# `make schedule` sets the name and the schedule, and takes the rest of the pod from the overlay's worker.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: coincide
  labels:
    app.kubernetes.io/name: coincide
spec:
  timeZone: Etc/UTC
  # A store takes one run at a time.
  concurrencyPolicy: Forbid
  failedJobsHistoryLimit: 3
  jobTemplate:
    spec:
      # Otherwise a pod that never starts would hold up every later run.
      activeDeadlineSeconds: 82800
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # A reclaimed node does not count against the retries.
          - {action: Ignore, onPodConditions: [{type: DisruptionTarget}]}
          # These are the run's own verdicts, which a retry would only repeat.
          - {action: FailJob, onExitCodes: {operator: In, values: [1, 2]}}
      template:
        spec:
          restartPolicy: Never
