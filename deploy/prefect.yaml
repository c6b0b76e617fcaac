# The job as a deployment on a Prefect work pool. docs/deployment.md has the steps.
# plantwatch is installed on the worker, so nothing is built, pushed or fetched.
name: plantwatch
build: null
push: null
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: plant
    entrypoint: pipelines.flow:run_plant
    parameters:
      plant_file: "{{ $PLANT_FILE }}"
      # A run that finds another one going is skipped. The store's lock needs no limit of Prefect's.
      scheduled: true
    schedules:
      # Keep this equal to "every" in the plant file, by which the console tells that the job has stopped.
      - interval: 300
    work_pool:
      name: plantwatch
