name: March closes in euros
description: >
  Drop voided postings, add the accruals, convert at the rate in force when the month began,
  and total each account.

periods:
  - {identifier: "2026-03", level: month, start_date: 2026-03-01, end_date: 2026-03-31}

input:
  dataset:
    main_table:
      name: postings
      temporal_mode: period
      columns:
        - {name: entry, type: string, nullable: false}
        - {name: account, type: string, nullable: false}
        - {name: currency, type: string}
        - {name: amount, type: decimal}
        - {name: voided, type: boolean}
    lookups:
      - alias: fx
        target:
          name: rates
          temporal_mode: bitemporal
          columns:
            - {name: currency, type: string}
            - {name: rate, type: decimal}
        join_conditions:
          - {source_column: currency, target_column: currency}
      - target:
          name: accruals
          columns:
            - {name: entry, type: string}
            - {name: account, type: string}
            - {name: currency, type: string}
            - {name: amount, type: decimal}
  data:
    postings:
      rows:
        - {entry: P1, account: sales, currency: USD, amount: 1000, voided: false}
        - {entry: P2, account: sales, currency: EUR, amount: 250.50, voided: false}
        - {entry: P3, account: sales, currency: GBP, amount: 80, voided: true}
        - {entry: P4, account: travel, currency: GBP, amount: -200, voided: false}
        - {entry: P0, account: sales, currency: USD, amount: 999, _period: "2026-02"}
    fx:
      file: rates.csv
    accruals:
      rows:
        - {entry: A1, account: travel, currency: USD, amount: -50}
        - {entry: A2, account: travel, currency: USD, amount: 0}

project:
  name: month-end close
  selectors:
    FOREIGN: currency <> 'EUR'
  operations:
    - {order: 1, type: delete, selector: voided}
    - order: 2
      type: append
      parameters: {source: accruals, source_selector: amount <> 0}
    - order: 3
      type: update
      parameters:
        selector: "{{FOREIGN}}"
        assignments:
          - {column: amount, expression: "round(amount * fx.rate, 2)"}
          - {column: currency, expression: "'EUR'"}
    - order: 4
      type: aggregate
      parameters:
        group_by: [account]
        aggregations:
          - {column: entry, expression: "'total'"}
          - {column: amount, expression: sum(amount)}
    - order: 5
      type: output
      parameters: {columns: [entry, account, amount]}

expected_output:
  data:
    rows:
      - {entry: P1, account: sales, amount: 920}
      - {entry: P2, account: sales, amount: 250.50}
      - {entry: P4, account: travel, amount: -235}
      - {entry: A1, account: travel, amount: -46}
      - {entry: total, account: sales, amount: 1170.50}
      - {entry: total, account: travel, amount: -281}

expected_trace:
  - {operation_order: 1, change_type: deleted, row_match: {entry: P3}}
  - {operation_order: 2, change_type: created, row_match: {entry: A1}}
  - operation_order: 3
    change_type: updated
    row_match: {entry: P1}
    expected_diff: {amount: {old: 1000, new: 920}, currency: EUR}
  - {operation_order: 3, change_type: updated, row_match: {entry: P4}}
  - {operation_order: 3, change_type: updated, row_match: {entry: A1}}
  - {operation_order: 4, change_type: created, row_match: {account: sales}}
  - {operation_order: 4, change_type: created, row_match: {account: travel}}

config:
  order_sensitive: true
  validate_traceability: true
