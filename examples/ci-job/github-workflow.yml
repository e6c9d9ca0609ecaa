# Copy this to .github/workflows/. Any other CI service needs just the two docker commands.
name: loop tests
on: [push, pull_request]
permissions:
  contents: read
jobs:
  simulated-plc:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - run: docker build -t fritae-hil .
      - run: >
          docker run --rm --network none --user "$(id -u):$(id -g)" --volume "$PWD:/data"
          --entrypoint sh fritae-hil examples/ci-job/job.sh results
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: results
