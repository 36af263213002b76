version: "2"
linters:
  default: standard
  enable:
    - errorlint
    - exhaustive
    - forcetypeassert
    - gocognit
    - gocritic
    - godot
    - intrange
    - misspell
    - modernize
    - nilerr
    - noctx
    - nolintlint
    - revive
    - thelper
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    errcheck:
      # Closing what was only read, or has been synced, can lose nothing.
      # Nor can a scratch directory that stays, or a notice that goes unprinted.
      exclude-functions:
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*os.File).Close
        - (github.com/kilnsim/kiln/nodes.Reader).Close
        - (github.com/kilnsim/kiln/nodes.Writer).Close
        - os.RemoveAll
        - fmt.Fprintf
        - fmt.Fprintln
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 35
    nolintlint:
      require-explanation: true
      require-specific: true
    thelper:
      test:
        begin: false
  exclusions:
    generated: strict
formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/kilnsim/kiln]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
