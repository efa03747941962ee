model_path: /opt/pagemig/models/counts-lstm-D500
state: /var/lib/pagemig/placer.state
lateness: 60
forget_after: 14d
command_timeout: 60
pause_file: /etc/pagemig/pause
drain_file: /etc/pagemig/drained
metrics_port: 9464
data:
  prometheus:
    url: http://localhost:9090
# Without these two lines, it is a dry run.
on_move: [/opt/pagemig/move.sh, "{object}", "{site}"]
locate: [/opt/pagemig/where.sh, "{object}"]
