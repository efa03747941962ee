groups:
  - name: pagemig
    rules:
      - alert: PagemigDown
        expr: up{job="pagemig"} == 0
        for: 5m
        annotations:
          summary: pagemig place does not answer, so objects stay where they are
      - alert: PagemigUnhealthy
        expr: pagemig_healthy == 0
        for: 5m
        annotations:
          summary: Input has stopped, or the state cannot be saved; /healthz says which
      - alert: PagemigMovesFail
        expr: increase(pagemig_moves_failed_total[3h]) > 3
        annotations:
          summary: on_move keeps failing; the log has its error
      - alert: PagemigDrainIsStuck
        expr: pagemig_objects > 0 and pagemig_drained == 1
        for: 6h
        annotations:
          summary: "{{ $labels.host }} is drained and still holds objects"
      - alert: PagemigObjectsCannotLeave
        expr: pagemig_objects_stuck > 0
        for: 30m
        annotations:
          summary: Objects are on a drained or forbidden host and are getting nowhere; the log says why
      - alert: PagemigHostAboveCapacity
        expr: pagemig_load > pagemig_capacity
        for: 3h
        annotations:
          summary: "{{ $labels.host }} serves more than its capacity"
      - alert: PagemigMovingDoesNotPay
        expr: >
          sum without (kind) (increase(pagemig_cost_total[7d]))
          > 1.02 * sum without (kind) (increase(pagemig_cost_of_staying_total[7d]))
        for: 1d
        annotations:
          summary: For a week, moving has cost more than staying; evaluate on recent traffic
