# promtool test rules alerts-test.yml
rule_files:
  - alerts.yml

tests:
  - name: a sick node raises every alert, and a healthy one none
    interval: 1m
    input_series:
      - { series: 'up{job="meshpace",instance="sick"}', values: 0x40 }
      - { series: 'meshpace_interface_info{instance="sick",mode="waiting"}', values: 1x40 }
      - { series: 'meshpace_interface_info{instance="sick",mode="policing"}', values: 1x40 }
      - { series: 'meshpace_warnings{instance="sick"}', values: 1x40 }
      - { series: 'meshpace_peers{instance="sick"}', values: 2 0x40 }
      - { series: 'meshpace_control_messages_total{instance="sick",fate="bad_tag"}', values: 0+9x40 }
      - { series: 'meshpace_overflow_prefixes{instance="sick"}', values: 3x40 }
      - { series: 'meshpace_radio_queue_delay_seconds{instance="sick"}', values: 0.3x40 }
      - { series: 'up{job="meshpace",instance="well"}', values: 1x40 }
      - { series: 'meshpace_interface_info{instance="well",mode="shaping"}', values: 1x40 }
      - { series: 'meshpace_warnings{instance="well"}', values: 0x40 }
      - { series: 'meshpace_peers{instance="well"}', values: 0x40 }
      - { series: 'meshpace_control_messages_total{instance="well",fate="bad_tag"}', values: 9x40 }
      - { series: 'meshpace_overflow_prefixes{instance="well"}', values: 0x40 }
      - { series: 'meshpace_radio_queue_delay_seconds{instance="well"}', values: 0.01x40 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - { labels: '{instance="sick"}', value: 8 }
