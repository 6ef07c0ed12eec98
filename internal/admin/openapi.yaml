openapi: 3.0.3
info:
  title: Crosspatch
  version: "1"
  description: >-
    The admin port of a gateway between land mobile radio and 3GPP MCPTT. On loopback, reading needs no token.
    Later releases may add fields and kinds of note.
security: [{}, bearer: [], basic: []]
paths:
  /healthz:
    get:
      summary: Whether the gateway's core answers. A dead link does not show here.
      security: []
      responses:
        "200": {$ref: "#/components/responses/Ok"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      summary: Whether the gateway is listening with its state restored.
      security: []
      responses:
        "200": {$ref: "#/components/responses/Ok"}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      summary: Prometheus metrics.
      responses:
        "200":
          description: The text exposition format.
          content: {text/plain: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      summary: This file.
      responses:
        "200":
          description: OpenAPI 3.0.
          content: {application/yaml: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/status:
    get:
      summary: The whole gateway, but for its quiet groups.
      responses:
        "200":
          description: The status.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/events:
    get:
      summary: Server-sent events.
      description: >-
        A status event (Status) comes on connection, on change and every 3 s. A note event (Entry) comes for all that
        happens. A group event (Group) comes when a group changes. Nothing is replayed, and a client that would miss
        an event is disconnected.
      responses:
        "200":
          description: An endless stream.
          content: {text/event-stream: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/channels:
    get:
      summary: The radio channels, by name.
      responses:
        "200":
          description: The channels.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Channel"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/peers:
    get:
      summary: The MCPTT peers, by name.
      responses:
        "200":
          description: The peers.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Peer"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/groups:
    get:
      summary: Every group, by name.
      responses:
        "200":
          description: The groups.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Group"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/groups/{name}:
    get:
      summary: One group.
      parameters: [$ref: "#/components/parameters/name"]
      responses:
        "200":
          description: The group.
          content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/groups/{name}/cancel:
    post:
      summary: Cancel a user's alert, the group's emergency, or both, through the ordinary procedures.
      security: [bearer: []]
      parameters: [$ref: "#/components/parameters/name"]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                alert: {type: string, description: The MCPTT ID of the user whose alert to cancel.}
                emergency: {type: boolean, description: End the group's emergency or imminent peril.}
                by: {$ref: "#/components/schemas/Operator"}
      responses:
        "202":
          description: The group as it stands once the procedure has begun. The cancel may yet be refused.
          content: {application/json: {schema: {$ref: "#/components/schemas/Group"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/groups/{name}/test:
    post:
      summary: Transmit three rising notes, 1.5 s in all, on the group's radio channels.
      security: [bearer: []]
      parameters: [$ref: "#/components/parameters/name"]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                by: {$ref: "#/components/schemas/Operator"}
      responses:
        "202": {description: The test will go out behind any other traffic.}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/groups/{name}/audio:
    get:
      summary: Listen to a group.
      security: [bearer: []]
      parameters:
        - $ref: "#/components/parameters/name"
        - {name: by, in: query, schema: {$ref: "#/components/schemas/Operator"}}
      responses:
        "200":
          description: An endless WAV file of 16-bit mono PCM at 8 kHz.
          content: {audio/wav: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/journal:
    get:
      summary: One page of the journal, newest first.
      parameters:
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - {name: before, in: query, description: The seq of the last entry of the page before., schema: {type: integer}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: The page.
          content:
            application/json:
              schema:
                type: object
                required: [entries, fault]
                properties:
                  entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
                  fault: {type: string, description: "Why entries may be missing, or empty."}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/journal.csv:
    get:
      summary: Every entry that matches, newest first.
      parameters:
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/kind"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
      responses:
        "200":
          description: UTF-8 with a byte order mark. An apostrophe stands before text that could be run as a formula.
          content: {text/csv: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls:
    get:
      summary: The calls whose messages are in memory, newest first.
      responses:
        "200":
          description: At most 1000 calls.
          content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Call"}}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}:
    get:
      summary: A call with the steps of its ladder diagram.
      parameters: [$ref: "#/components/parameters/id"]
      responses:
        "200":
          description: The call.
          content:
            application/json:
              schema:
                type: object
                required: [call, truncated, steps]
                properties:
                  call: {$ref: "#/components/schemas/Call"}
                  truncated: {type: boolean, description: The earliest steps are missing.}
                  steps: {type: array, maxItems: 2000, items: {$ref: "#/components/schemas/Step"}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/calls/{id}/pcap:
    get:
      summary: A call's messages as a capture file.
      parameters: [$ref: "#/components/parameters/id"]
      responses:
        "200":
          description: A pcapng file.
          content: {application/x-pcapng: {}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: The value of admin.token.}
    basic: {type: http, scheme: basic, description: "For reading only: any user name, and the token as the password."}
  parameters:
    name: {name: name, in: path, required: true, description: The group's name., schema: {type: string}}
    id: {name: id, in: path, required: true, description: The call's ID., schema: {type: string}}
    q: {name: q, in: query, description: "Words that must all occur, in any case.", schema: {type: string}}
    group: {name: group, in: query, description: A group's name., schema: {type: string}}
    kind: {name: kind, in: query, description: "The start of the kind, such as alert.", schema: {type: string}}
    from: {name: from, in: query, description: Inclusive., schema: {$ref: "#/components/schemas/Time"}}
    to: {name: to, in: query, description: Exclusive., schema: {$ref: "#/components/schemas/Time"}}
  responses:
    Ok:
      description: All is well.
      content: {application/json: {schema: {type: string, enum: [ok]}}}
    Error:
      description: >-
        400 bad input; 401 no token or a wrong one; 403 actions are off, or a foreign site or host name; 404 no such
        route, group or call; 405 the wrong method; 409 the group's state rules the action out; 429 too many tests;
        503 stopping or at a limit.
      content:
        application/json:
          schema:
            type: object
            required: [error]
            properties:
              error: {type: string}
  schemas:
    Time: {type: string, format: date-time}
    Operator: {type: string, maxLength: 64, description: "The operator's name, for the journal."}
    States: {type: array, items: {type: string}, description: State machines under their 3GPP names.}
    Incidents: {type: array, items: {$ref: "#/components/schemas/Incident"}}
    Status:
      type: object
      required: [time, actions, started, calls, call_limit, store_fault, reload_fault, troubled, private_calls,
        channels, peers, cluster]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        actions: {type: boolean, description: A token is configured.}
        started: {$ref: "#/components/schemas/Time"}
        calls: {type: integer, description: "The calls that are up, hang time included."}
        call_limit: {type: integer, description: The number of calls at which routine ones are refused.}
        store_fault: {type: string, description: "What is wrong with the disk, or empty."}
        reload_fault: {type: string, description: "Why the last reload was refused, or empty."}
        troubled:
          description: The groups with an open emergency, alert or imminent peril.
          type: array
          items: {$ref: "#/components/schemas/Group"}
        private_calls: {type: array, items: {$ref: "#/components/schemas/PrivateCall"}}
        channels: {type: array, items: {$ref: "#/components/schemas/Channel"}}
        peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
        cluster:
          description: Null for a gateway that stands alone. In a cluster all else is about what this node serves.
          type: object
          nullable: true
          required: [node, connected, fault, fenced, unsent, nodes, units]
          properties:
            node: {type: string}
            connected: {type: boolean, description: It has joined and reaches etcd.}
            fault: {type: string, description: "Why it is not connected, or empty."}
            fenced: {type: boolean, description: "It was paused past its lease, and will not key yet."}
            unsent: {type: integer, description: Records that etcd has yet to get.}
            nodes: {type: array, items: {type: string}}
            units:
              type: array
              items:
                type: object
                required: [name, owner, channels, groups]
                properties:
                  name: {type: string}
                  owner: {type: string, description: "A node, or empty while nobody serves the unit."}
                  channels: {type: array, items: {type: string}}
                  groups: {type: integer}
    Group:
      type: object
      required: [name, id, role, emergency, imminent_peril, in_emergency, emergencies, alerts, talker, talker_name,
        call, home, talkgroups, affiliated, participants, states]
      properties:
        name: {type: string}
        id: {type: string}
        role: {type: string, enum: [controlling, participating]}
        emergency: {type: boolean}
        imminent_peril: {type: boolean}
        in_emergency: {type: array, items: {type: string}, description: MCPTT IDs.}
        emergencies: {$ref: "#/components/schemas/Incidents"}
        alerts: {$ref: "#/components/schemas/Incidents"}
        talker: {type: string, description: "An MCPTT ID, or empty."}
        talker_name: {type: string}
        call: {type: string, description: "The ID of the call that is up, or empty."}
        home: {type: string, description: "local, or the peer that owns the group."}
        talkgroups: {type: object, additionalProperties: {type: integer}, description: By channel.}
        affiliated: {type: integer}
        participants: {type: integer}
        states: {$ref: "#/components/schemas/States"}
    Incident:
      description: One user's emergency or alert.
      type: object
      required: [user, name, channel, unit, since, reason, latitude, longitude, located, delivered, refused,
        cancelling, states]
      properties:
        user: {type: string}
        name: {type: string}
        channel: {type: string, description: Empty for an MCPTT user.}
        unit: {type: integer}
        since: {$ref: "#/components/schemas/Time"}
        reason: {type: string, description: "What raised a radio's, such as button. Text for people."}
        latitude: {type: number, nullable: true}
        longitude: {type: number, nullable: true}
        located: {type: string, format: date-time, nullable: true, description: When the position was taken.}
        delivered: {type: boolean, description: The MCPTT side has it.}
        refused: {type: boolean, description: The MCPTT side will not take it.}
        cancelling: {type: boolean, description: A cancel has yet to take effect.}
        states: {$ref: "#/components/schemas/States"}
    PrivateCall:
      type: object
      required: [call, radio, user, channel, since, answered, emergency, emergencies, talker, states]
      properties:
        call: {type: string}
        radio: {type: string}
        user: {type: string}
        channel: {type: string}
        since: {$ref: "#/components/schemas/Time"}
        answered: {type: boolean}
        emergency: {type: boolean}
        emergencies: {$ref: "#/components/schemas/Incidents"}
        talker: {type: string}
        states: {$ref: "#/components/schemas/States"}
    Channel:
      type: object
      required: [name, driver, up, reason, since, talkgroups, busy, level]
      properties:
        name: {type: string}
        driver: {type: string}
        up: {type: boolean}
        reason: {type: string, description: Why the link is down.}
        since: {$ref: "#/components/schemas/Time"}
        talkgroups: {type: array, items: {type: integer}}
        busy: {type: boolean, description: "Someone is talking on it, from either side."}
        level: {type: number, nullable: true, description: The present talker's level in dBFS.}
    Peer:
      type: object
      required: [name, state, up, address, since]
      properties:
        name: {type: string}
        state: {type: string, enum: [up, down, unknown], description: Unknown until it first answers or times out.}
        up: {type: boolean}
        address: {type: string, description: "The address that answers, or empty."}
        since: {$ref: "#/components/schemas/Time"}
    Entry:
      description: A line of the journal, or a note of the event stream.
      type: object
      required: [seq, time, kind]
      properties:
        seq: {type: integer, description: Rises with each entry of the journal. It is 0 in the event stream.}
        time: {$ref: "#/components/schemas/Time"}
        kind: {type: string, example: alert-raised, description: docs/api.md lists the kinds.}
        call: {type: string}
        group: {type: string}
        user: {type: string, description: An MCPTT ID.}
        name: {type: string, description: "The user's name, or the peer's in peer-up and peer-down."}
        channel: {type: string}
        unit: {type: integer}
        by: {type: string, description: "Who cancelled, refused or gave the order."}
        detail: {type: string, description: "Text for people, but in call-ended the outcome."}
        latitude: {type: number}
        longitude: {type: number}
        duration_ms: {type: number, description: "The length of a call or a turn, or how long a grant or delivery took."}
    Call:
      description: A call, or an alert or test transmission outside any call.
      type: object
      required: [id, group, user, name, started, updated, active, emergency, outcome]
      properties:
        id: {type: string}
        group: {type: string, description: Empty for a private call.}
        user: {type: string, description: Who began it.}
        name: {type: string}
        started: {$ref: "#/components/schemas/Time"}
        updated: {$ref: "#/components/schemas/Time"}
        active: {type: boolean}
        emergency: {type: boolean, description: "An emergency, an alert or an imminent peril had a part in it."}
        outcome: {type: string, description: Empty until a call ends.}
    Step:
      description: A message, or on the gateway's side a note.
      type: object
      required: [time, offset_ms, side, outbound, protocol, party, summary, detail]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        offset_ms: {type: number, description: Since the first step.}
        side: {type: string, enum: [radio, gateway, mcptt]}
        outbound: {type: boolean, description: The gateway sent it.}
        protocol: {type: string}
        party: {type: string, description: "The channel's name, or the address of the MCPTT end."}
        summary: {type: string}
        detail: {type: string, description: "The message as text, or else in hex."}
