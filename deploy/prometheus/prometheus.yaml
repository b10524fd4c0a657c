global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yaml

scrape_configs:
  # The rules and the dashboard know the service by this name.
  - job_name: netcover
    authorization:
      credentials_file: /tmp/netcover-token
    static_configs:
      - targets: ["netcover:8642"]
