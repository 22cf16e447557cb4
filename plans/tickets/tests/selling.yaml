name: Selling
sequential: true
cases:
  - name: sells two seats
    request: {method: POST, path: /tickets, body: {seats: 2, card: good}}
    expect:
      status: 201
      body: {id: {type: number}, cents: 2500, charge: ch_2500}
    save: {ticket: id}

  - name: keeps the ticket
    request: {path: "/tickets/{{ticket}}"}
    expect: {status: 200, body: {id: "{{ticket}}", seats: 2}}

  - name: turns down a stolen card
    request: {method: POST, path: /tickets, body: {seats: 1, card: stolen}}
    expect: {status: 402, body: {error: {contains: declined}}}
