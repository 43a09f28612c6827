# One notification for each active alarm of any battery, taken down when the alarm ends.
# Paste this into a new automation's YAML editor. For a phone, add an action such as
# notify.mobile_app_my_phone with the same title and message.
alias: Battery alarms
mode: queued
max: 100
triggers:
  - trigger: mqtt
    topic: fadewatch/+/+/alarm
    qos: 1
variables:
  alarm: "{{ trigger.payload_json }}"
  # An alarm that is delivered twice replaces its own notification.
  tag: "fadewatch/{{ alarm.gateway }}/{{ alarm.battery }}/{{ alarm.kind }}"
conditions:
  # Capacity regained after a rest needs nothing done.
  - "{{ alarm.kind != 'regeneration' }}"
actions:
  - if: "{{ alarm.active }}"
    then:
      - action: persistent_notification.create
        data:
          notification_id: "{{ tag }}"
          title: "{{ alarm.gateway }} {{ alarm.battery }}: {{ alarm.kind | replace('_', ' ') }}"
          message: "{{ alarm.message }}"
    else:
      - action: persistent_notification.dismiss
        data:
          notification_id: "{{ tag }}"
