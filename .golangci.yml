version: "2"

run:
  build-tags: [browser, interop, nat, netns, versus]

linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - forbidigo
    - gocognit
    - gocritic
    - gosec
    - modernize
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      # Imports point down: cmd/peer, node, replication, swarm and store, wire, merkle.
      rules:
        merkle:
          files: ["**/merkle/**"]
          list-mode: lax
          allow: [github.com/peer/peer/merkle, github.com/peer/peer/internal]
          deny:
            - { pkg: github.com/peer/peer/, desc: merkle is the lowest layer }
        wire:
          files: ["**/wire/**"]
          list-mode: lax
          allow: [github.com/peer/peer/wire, github.com/peer/peer/merkle, github.com/peer/peer/internal]
          deny:
            - { pkg: github.com/peer/peer/, desc: wire imports only merkle }
        store:
          files: ["**/store/**"]
          list-mode: lax
          allow: [github.com/peer/peer/store, github.com/peer/peer/wire, github.com/peer/peer/merkle, github.com/peer/peer/internal]
          deny:
            - { pkg: github.com/peer/peer/, desc: store imports only wire and merkle }
        swarm:
          files: ["**/swarm/**"]
          list-mode: lax
          allow: [github.com/peer/peer/swarm, github.com/peer/peer/wire, github.com/peer/peer/merkle, github.com/peer/peer/internal]
          deny:
            - { pkg: github.com/peer/peer/, desc: swarm imports only wire and merkle }
        replication:
          files: ["**/replication/**", "!$test"]
          list-mode: lax
          allow: [github.com/peer/peer/replication, github.com/peer/peer/wire, github.com/peer/peer/merkle, github.com/peer/peer/internal]
          deny:
            - { pkg: github.com/peer/peer/, desc: an engine knows neither the swarm nor the store }
        no-io:
          files: ["**/merkle/**", "**/wire/**", "**/replication/**", "!$test"]
          list-mode: lax
          deny:
            - { pkg: os, desc: the host does all I/O }
            - { pkg: net, desc: the host does all I/O }
            - { pkg: syscall, desc: the host does all I/O }
            - { pkg: crypto/rand, desc: randomness comes in as an argument }
            - { pkg: github.com/cockroachdb/pebble, desc: the host does all I/O }
            - { pkg: github.com/peer/peer/internal/durable, desc: the host does all I/O }
            - { pkg: github.com/peer/peer/internal/hashstore, desc: the host does all I/O }
            - { pkg: github.com/peer/peer/internal/repository, desc: the host does all I/O }
        sim:
          files: ["**/sim/**"]
          list-mode: lax
          deny:
            - { pkg: net, desc: a simulation opens no socket }
            - { pkg: crypto/rand, desc: all chances come from the seed }
            - { pkg: github.com/peer/peer/node, desc: sim stands in for node }
        command:
          files: ["**/cmd/**", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/replication, desc: the command is a client of node }
            - { pkg: github.com/peer/peer/swarm, desc: the command is a client of node }
            - { pkg: github.com/peer/peer/store, desc: the command is a client of node }
    errcheck:
      exclude-functions: [(*os.File).Close, (*os.Root).Close, (io.Closer).Close] # deferred only on what was read
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      forbid:
        - { pattern: '^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$', msg: time comes in as an argument }
    gocognit:
      min-complexity: 35
    gosec:
      excludes:
        - G115 # sizes are checked against stated limits before they are converted
        - G304 # opening the paths that a user names is the job
    staticcheck:
      checks: [all, -QF1008] # naming an embedded field is often the clearer way
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^(merkle|wire|replication|swarm/signal)/|^sim/[a-z_]+\.go$
      - linters: [gosec]
        path: _test\.go$
        text: G(204|301|302|306|404|703)
      - linters: [errcheck]
        path: _test\.go$
        source: defer .*\.(Close|RemoveAll)\(

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/peer/peer]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
