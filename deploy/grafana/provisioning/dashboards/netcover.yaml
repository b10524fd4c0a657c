apiVersion: 1
providers:
  - name: netcover
    type: file
    options:
      path: /etc/netcover/dashboards
