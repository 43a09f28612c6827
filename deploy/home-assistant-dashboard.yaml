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
          - { entity: binary_sensor.garage_house_end_of_life, name: End of life }
          - { entity: binary_sensor.garage_house_end_of_life_near, name: End of life near }
          - { entity: binary_sensor.garage_house_fade_accelerating, name: Fade accelerating }
          - { entity: binary_sensor.garage_house_capacity_step, name: Capacity step }
          - { entity: binary_sensor.garage_house_weak_cell, name: Weak cell }
          - { entity: binary_sensor.garage_house_sensor_fault, name: Sensor fault }
          - { entity: binary_sensor.garage_house_bms_fault, name: BMS fault }
          - { entity: binary_sensor.garage_house_telemetry_lost, name: Telemetry lost }
          - { entity: binary_sensor.garage_house_regeneration, name: Regeneration }

      - type: gauge
        name: Health
        entity: sensor.garage_house_health
        min: 60
        max: 125
        needle: true
        # Far above 100 %, rated_ah is probably wrong.
        segments:
          - { from: 60, color: var(--error-color) }
          - { from: 80, color: var(--warning-color) }
          - { from: 85, color: var(--success-color) }
          - { from: 115, color: var(--warning-color) }

      - type: entities
        title: Forecast
        entities:
          - { entity: sensor.garage_house_status, name: Status }
          - { entity: sensor.garage_house_replacement_date, name: Replace around }
          - { entity: sensor.garage_house_days_left, name: Days left }
          - { entity: sensor.garage_house_days_left_at_least, name: At least }
          - { entity: sensor.garage_house_days_left_at_most, name: At most }
          - { entity: sensor.garage_house_cycles_left, name: Cycles left }
          - { entity: sensor.garage_house_capacity, name: Capacity }
          - { entity: sensor.garage_house_capacity_uncertainty, name: Uncertainty }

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
          - { entity: sensor.garage_house_cell_finding, name: Cell finding }
          - { entity: sensor.garage_house_weakest_cell, name: Weakest cell }
          - { entity: sensor.garage_house_recoverable_by_balancing, name: Balancing gives back }
          - { entity: sensor.garage_house_warranty, name: Warranty }
          - { entity: sensor.garage_house_warranty_risk, name: Warranty risk }
          - { entity: sensor.garage_house_warranty_end, name: Warranty end }
          - { entity: sensor.garage_house_age, name: Age }
          - { entity: sensor.garage_house_energy_delivered, name: Energy delivered }
          - { entity: sensor.garage_house_bms_implied_capacity, name: Implied by the BMS }

      - type: statistics-graph
        title: Capacity
        entities:
          - { entity: sensor.garage_house_capacity, name: Capacity }
        stat_types: [mean]
        period: day
        days_to_show: 730

      - type: glance
        title: Now
        entities:
          - { entity: sensor.garage_house_voltage, name: Voltage }
          - { entity: sensor.garage_house_current, name: Current }
          - { entity: sensor.garage_house_temperature, name: Temp. }
          - { entity: sensor.garage_house_bms_charge, name: Charge }
