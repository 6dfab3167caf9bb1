version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
    - gochecknoinits
    - gocognit
    - misspell
    - modernize
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
  settings:
    gocognit:
      min-complexity: 25
    staticcheck:
      dot-import-whitelist: [github.com/sleight-secrets/sleight/internal/sleighttest]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
        - name: indent-error-flow
        - name: unused-parameter
        - name: var-naming
          arguments: [[], [], [{ skipPackageNameChecks: true }]]
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^keyring\.Keyring\.Open$
          msg: only the broker decrypts a secret
        - pattern: ^(net\.Dial(Timeout|TCP)?|tls\.Dial|http\.(Get|Post|DefaultClient|DefaultTransport))$
          msg: connections go through internal/egress
    depguard:
      # Imports point down: front doors, then the broker and management, then leaves.
      rules:
        client:
          files: ["**/client/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        leaves:
          files: ["**/internal/{secret,problem,placeholder,scrub,httpecho,relay,egress,sandbox,pool,cache,tool,access,rule,envfile,manifest}/**", "!$test"]
          deny:
            - { pkg: github.com/sleight-secrets/sleight/internal/store, desc: leaves and tool kinds see no storage }
            - { pkg: github.com/sleight-secrets/sleight/internal/keyring, desc: leaves and tool kinds hold no keys }
            - { pkg: github.com/sleight-secrets/sleight/internal/broker, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/catalog, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/vault, desc: imports point down }
        middle:
          files: ["**/internal/{store,keyring,kms,audit,auth,authority,tenancy,rotation,backup,vault,catalog,broker}/**", "!$test"]
          deny:
            - { pkg: github.com/sleight-secrets/sleight/internal/api, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/mcp, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/proxy, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/dashboard, desc: imports point down }
            - { pkg: github.com/sleight-secrets/sleight/internal/server, desc: imports point down }
        doors:
          files: ["**/internal/{api,mcp,proxy,dashboard}/**", "!$test"]
          deny:
            - { pkg: github.com/sleight-secrets/sleight/internal/keyring, desc: a front door holds no keys }
            - { pkg: github.com/sleight-secrets/sleight/internal/store, desc: a front door goes through the management rules }
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go$|^e2e/|^bench/|^examples/|test/|testenv/
        linters: [forbidigo]
      - path: _test\.go$
        linters: [gocognit]
      - path: ^internal/(broker|keyring)/
        text: only the broker decrypts
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/sleight-secrets/sleight]
