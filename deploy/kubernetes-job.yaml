# Four shards, one to a pod. The image is deploy/Dockerfile's, with your project in /project.
# Each pod leaves its JSON in the `results` volume; `schedctl merge /results/*.json` then gives
# the verdict, and refuses if a shard is missing.
apiVersion: batch/v1
kind: Job
metadata:
  name: schedctl
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimitPerIndex: 0  # a failing shard is not run again, and does not stop the others
  template:
    spec:
      restartPolicy: Never
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: shard
          image: your-project-with-schedctl
          command:
            - sh
            - -c
            # Kubernetes counts from 0, and shards from 1.
            - >-
              k=`expr "$JOB_COMPLETION_INDEX" + 1`;
              exec schedctl test --shard "$k/4" --format json > "/results/$k.json"
          volumeMounts:
            - {name: results, mountPath: /results}
      volumes:
        - name: results
          persistentVolumeClaim: {claimName: schedctl-results}  # ReadWriteMany
