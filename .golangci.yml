version: "2"

run:
  build-tags: [browser, interop, nat, netns, release, versus]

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
      # Imports point down: cmd/peer, sim, node, then replication, swarm and store, which do not know each other, then wire and merkle.
      rules:
        formats:
          files: ["**/merkle/**", "**/reconcile/**", "**/wire/**"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/node, desc: the formats are the lowest layers }
            - { pkg: github.com/peer/peer/sim, desc: the formats are the lowest layers }
            - { pkg: github.com/peer/peer/internal/replication, desc: the formats are the lowest layers }
            - { pkg: github.com/peer/peer/internal/store, desc: the formats are the lowest layers }
            - { pkg: github.com/peer/peer/internal/swarm, desc: the formats are the lowest layers }
        merkle:
          files: ["**/merkle/**"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/internal/wire, desc: merkle is the lowest layer }
            - { pkg: github.com/peer/peer/internal/reconcile, desc: merkle is the lowest layer }
        store:
          files: ["**/internal/store/**"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/node, desc: store imports only wire and merkle }
            - { pkg: github.com/peer/peer/sim, desc: store imports only wire and merkle }
            - { pkg: github.com/peer/peer/internal/replication, desc: store imports only wire and merkle }
            - { pkg: github.com/peer/peer/internal/swarm, desc: store imports only wire and merkle }
        swarm:
          files: ["**/internal/swarm/**"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/node, desc: swarm imports only wire and merkle }
            - { pkg: github.com/peer/peer/sim, desc: swarm imports only wire and merkle }
            - { pkg: github.com/peer/peer/internal/replication, desc: swarm imports only wire and merkle }
            - { pkg: github.com/peer/peer/internal/store, desc: swarm imports only wire and merkle }
        replication:
          files: ["**/internal/replication/**", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/peer/peer/node, desc: an engine knows neither the swarm nor the store }
            - { pkg: github.com/peer/peer/sim, desc: an engine knows neither the swarm nor the store }
            - { pkg: github.com/peer/peer/internal/store, desc: an engine knows neither the swarm nor the store }
            - { pkg: github.com/peer/peer/internal/swarm, desc: an engine knows neither the swarm nor the store }
        no-io:
          files: ["**/merkle/**", "**/reconcile/**", "**/wire/**", "**/replication/**", "!$test"]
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
            - { pkg: github.com/peer/peer/internal/replication, desc: the command is a client of node }
            - { pkg: github.com/peer/peer/internal/swarm, desc: the command is a client of node }
            - { pkg: github.com/peer/peer/internal/store, desc: the command is a client of node }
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
        path-except: ^(merkle|internal/wire|internal/reconcile|internal/replication|internal/swarm/signal)/|^sim/[a-z_]+\.go$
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
