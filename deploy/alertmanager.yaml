# Alertmanager, for `netcover serve --alertmanager URL --alert-inhibit`.
#
# netcover needs no route, receiver or inhibit rule: it reads the alerts and sets its silences through the API.
# In a configuration of your own, keep your routes as they are, and compare the three group_ settings.
route:
  receiver: people
  # With `storm` here, the page for one storm never waits behind that for another.
  # `group_by: [device]` saves far more pages. Use it if your pager calls again when a group gains an alert.
  group_by: [alertname, device, storm]
  # Alarms that come within this time of each other can share one page.
  group_wait: 30s
  # An alert that netcover stops hiding pages within this time.
  group_interval: 1m
  repeat_interval: 4h

receivers:
  - name: people  # Your pager goes here.
