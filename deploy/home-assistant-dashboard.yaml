# A dashboard for the battery "house" on the gateway "garage".
# Replace garage_house with your own names, then paste this into a new dashboard's raw editor.
views:
  - title: Battery
    icon: mdi:battery-heart-variant
    cards:
      - type: entity-filter
        show_empty: false
        conditions:
          - condition: state
            state: "on"
        card:
          type: entities
          title: Alarms
        entities:
          - binary_sensor.garage_house_end_of_life
          - binary_sensor.garage_house_end_of_life_near
          - binary_sensor.garage_house_fade_accelerating
          - binary_sensor.garage_house_capacity_step
          - binary_sensor.garage_house_weak_cell
          - binary_sensor.garage_house_sensor_fault
          - binary_sensor.garage_house_bms_fault
          - binary_sensor.garage_house_telemetry_lost
          - binary_sensor.garage_house_regeneration

      - type: gauge
        name: Health
        entity: sensor.garage_house_health
        min: 60
        max: 110
        needle: true
        severity: { red: 60, yellow: 80, green: 85 }

      - type: entities
        title: Forecast
        entities:
          - sensor.garage_house_status
          - sensor.garage_house_replacement_date
          - sensor.garage_house_days_left
          - sensor.garage_house_days_left_at_least
          - sensor.garage_house_days_left_at_most
          - sensor.garage_house_cycles_left
          - sensor.garage_house_capacity
          - sensor.garage_house_capacity_uncertainty

      - type: conditional
        conditions:
          - condition: state
            entity: sensor.garage_house_reason
            state_not: [unknown, unavailable]
        card:
          type: markdown
          content: "{{ states('sensor.garage_house_reason') }}"

      - type: conditional
        conditions:
          - condition: state
            entity: sensor.garage_house_advice
            state_not: [unknown, unavailable]
        card:
          type: markdown
          title: Advice
          content: "{{ states('sensor.garage_house_advice') }}"

      - type: entity-filter
        show_empty: false
        conditions:
          - condition: state
            state_not: [unknown, unavailable]
        card:
          type: entities
          title: Cells, warranty and use
        entities:
          - sensor.garage_house_cell_finding
          - sensor.garage_house_weakest_cell
          - sensor.garage_house_recoverable_by_balancing
          - sensor.garage_house_warranty
          - sensor.garage_house_warranty_risk
          - sensor.garage_house_warranty_end
          - sensor.garage_house_age
          - sensor.garage_house_energy_delivered
          - sensor.garage_house_bms_implied_capacity

      - type: statistics-graph
        title: Capacity
        entities:
          - sensor.garage_house_capacity
        stat_types: [mean]
        period: day
        days_to_show: 730

      - type: glance
        title: Now
        entities:
          - { entity: sensor.garage_house_voltage, name: Voltage }
          - { entity: sensor.garage_house_current, name: Current }
          - { entity: sensor.garage_house_temperature, name: Temperature }
          - { entity: sensor.garage_house_bms_charge, name: Charge }
