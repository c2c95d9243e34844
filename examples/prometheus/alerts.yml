groups:
  - name: tahoe-gateways
    rules:
      - alert: TahoeNodeDown
        expr: up{job="tahoe"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: TahoeCannotRead
        expr: tahoe_servers_connected < tahoe_shares_needed and tahoe_servers_connected < tahoe_servers_known
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reaches {{ $value }} servers, fewer than shares.needed"

      - alert: TahoeCannotUpload
        # A storage server with no introducer knows no servers, and is nobody's gateway.
        expr: tahoe_servers_writable < tahoe_shares_happy unless (tahoe_servers_known == 0 and tahoe_storage_accepting)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} can write to {{ $value }} servers, fewer than shares.happy"

      - alert: TahoeServerDisconnected
        expr: tahoe_server_connected == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the server {{ $labels.nickname }}"

      - alert: TahoeServerErrors
        expr: increase(tahoe_server_errors_total[15m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "Requests to the server {{ $labels.nickname }} are failing"

      - alert: TahoeServerSlow
        expr: histogram_quantile(0.9, rate(tahoe_server_request_duration_seconds_bucket[15m])) > 10
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The server {{ $labels.nickname }} takes over 10 s for one request in ten"

      - alert: TahoeTransfersFailing
        expr: increase(tahoe_transfers_total{outcome="failed"}[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "Transfers of the kind {{ $labels.kind }} are failing on {{ $labels.instance }}"

      - alert: TahoeCorruptShares
        expr: increase(tahoe_download_corruptions_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} was sent bad shares; its /status page names the server"

      - alert: TahoeIntroducerDisconnected
        expr: tahoe_introducer_connected == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the introducer {{ $labels.introducer }}"

  - name: tahoe-storage
    rules:
      - alert: TahoeStorageFull
        expr: tahoe_storage_accepting == 0 and tahoe_storage_readonly == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} takes no new shares"

      - alert: TahoeStorageFillingUp
        expr: predict_linear(tahoe_storage_available_bytes[1d], 7 * 86400) < 0 and tahoe_storage_accepting == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "At this rate {{ $labels.instance }} is full within a week"

      - alert: TahoeDiskErrors
        expr: increase(tahoe_storage_errors_total{kind=~"io|corrupt"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot read or write some shares; see its log"

      - alert: TahoeDamagedShares
        expr: tahoe_storage_marked_shares > 0 or tahoe_storage_damaged_shares > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} damaged shares; repair their files"

  - name: tahoe-gatherer
    rules:
      - alert: TahoeNodeQuiet
        expr: tahoe_gathered_quiet == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.nickname }} has stopped reporting to the stats gatherer"

  - name: tahoe-upkeep
    rules:
      - alert: TahoeFilesLost
        # These figures follow the servers at once, so a restart must not page anyone.
        expr: tahoe_upkeep_files{state="lost"} > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} files cannot be read; tahoe health on {{ $labels.instance }} names them"

      - alert: TahoeThinWrites
        expr: tahoe_thin_writes > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} files written through {{ $labels.instance }} wait for servers to return"

      - alert: TahoeFileNearLoss
        expr: tahoe_upkeep_worst_margin < 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The loss of one more server could lose a file of {{ $labels.instance }}"

      - alert: TahoeUpkeepIncomplete
        expr: tahoe_upkeep_problems > 0 or tahoe_upkeep_files{state="degraded"} > 0
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot renew or repair everything; see its /upkeep page"

      - alert: TahoeUpkeepOverdue
        expr: time() - tahoe_upkeep_last_finished_timestamp_seconds > 1.5 * tahoe_upkeep_interval_seconds
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not finishing its rounds, so leases may lapse"

  - name: tahoe-health
    rules:
      - alert: TahoeAtRisk
        # Longer than upkeep's outage_wait, after which a round under way repairs by itself.
        expr: tahoe_health{verdict="at-risk"} == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "The files of {{ $labels.instance }} are at risk; tahoe health says what to do"

      - alert: TahoeHealthUnknown
        # A gateway that leaves upkeep to another can never tell.
        expr: tahoe_health{verdict="unknown"} == 1 and on (instance) tahoe_upkeep_interval_seconds
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot tell whether its files are safe"

      - alert: TahoeZoneLossWouldLoseFiles
        expr: tahoe_health_zone_margin < 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The loss of one more zone could lose a file of {{ $labels.instance }}"

      - alert: TahoeLeasesEnding
        expr: tahoe_health_lease_expiry_timestamp_seconds - time() < 7 * 86400
        labels: { severity: critical }
        annotations:
          summary: "Leases of {{ $labels.instance }} run out within a week"

      - alert: TahoeServerLostShares
        expr: tahoe_health_servers{trouble="lost-shares"} > 0
        labels: { severity: warning }
        annotations:
          summary: "A server lacks shares that {{ $labels.instance }} had seen on it"

      - alert: TahoeServerNearlyFull
        expr: tahoe_health_servers{trouble="nearly-full"} > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} servers of {{ $labels.instance }} are nearly full"

  - name: tahoe-unattended
    rules:
      - alert: TahoeBackupFailing
        # A few retries have failed by then.
        expr: tahoe_backup_result{result=~"failed|incomplete"} == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The backup {{ $labels.backup }} of {{ $labels.instance }} is {{ $labels.result }}"

      - alert: TahoeBackupOverdue
        expr: tahoe_backup_overdue == 1
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: "The last complete backup {{ $labels.backup }} of {{ $labels.instance }} is too old"

      - alert: TahoeBackupNeverComplete
        expr: tahoe_backup_last_complete_timestamp_seconds == 0
        for: 1d
        labels: { severity: critical }
        annotations:
          summary: "The backup {{ $labels.backup }} of {{ $labels.instance }} has never been complete"

      - alert: TahoeRetentionFailing
        expr: tahoe_backup_retention_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot forget old snapshots of {{ $labels.backup }}"

      - alert: TahoeDropUploadFailing
        expr: tahoe_drop_upload_blocked + tahoe_drop_upload_failing > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Drop-upload on {{ $labels.instance }} is failing; tahoe health says why"

      - alert: TahoeDropUploadBehind
        expr: tahoe_drop_upload_longest_wait_seconds > 3600
        labels: { severity: warning }
        annotations:
          summary: "A file has waited for over an hour in the drop folder of {{ $labels.instance }}"
