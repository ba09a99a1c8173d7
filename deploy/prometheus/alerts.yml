groups:
  - name: meshpace
    rules:
      - alert: MeshpaceDown
        expr: up{job="meshpace"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: "If only the daemon is down, the node runs as plain Wi-Fi. Read its log."
      - alert: MeshpaceNotAttached
        expr: meshpace_interface_info{mode="waiting"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot run {{ $labels.interface }}"
          description: "The interface is missing or refuses the programs. `meshpace status` says which."
      - alert: MeshpacePolicing
        expr: meshpace_interface_info{mode="policing"}
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} drops instead of pacing on {{ $labels.interface }}"
          description: "There is no fq at the root. `meshpace doctor` gives the fix."
      - alert: MeshpaceWarnings
        expr: meshpace_warnings > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has warnings on {{ $labels.interface }}"
          description: "`meshpace status` shows each with its fix."
      - alert: MeshpaceLostPeers
        expr: meshpace_peers == 0 and max_over_time(meshpace_peers[1d]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} hears no peer on {{ $labels.interface }}"
          description: "It had peers within the last day. Check the link and the gateway's daemon."
      - alert: MeshpaceWrongKey
        expr: rate(meshpace_control_messages_total{fate="bad_tag"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gets messages under another key"
          description: "`meshpace status` names the sender."
      - alert: MeshpaceTableFull
        expr: meshpace_overflow_prefixes > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} knows more nodes than fit"
          description: "The rest share one unlimited flow. Aggregate each node's routes."
      - alert: MeshpaceRadioQueue
        expr: avg_over_time(meshpace_radio_queue_delay_seconds[5m]) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "Frames wait over 100 ms in the radio of {{ $labels.instance }}"
          description: "Traffic that meshpace does not limit, or interference, fills the air."
