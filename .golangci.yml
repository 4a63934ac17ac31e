version: "2"

run:
  build-tags: [interop]
  timeout: 10m
  allow-serial-runners: true

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, misspell, nolintlint, revive, unconvert, unparam, wastedassign]
  exclusions:
    presets: [std-error-handling]
  settings:
    revive:
      rules:
        - name: exported
          arguments: [disable-stuttering-check]
        - name: package-comments
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-return
        - name: error-naming
        - name: indent-error-flow
        - name: receiver-naming
        - name: unreachable-code
        - name: var-naming
    depguard:
      rules:
        messages:
          files: ["**/messages/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/persistence, desc: messages do no I/O}
            - {pkg: github.com/troupe-zk/troupe/netio, desc: messages do no I/O}
        below-actors:
          files: ["**/messages/**", "**/persistence/**", "**/netio/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors, desc: imports run one way}
        below-commands:
          files: ["**/messages/**", "**/persistence/**", "**/netio/**", "**/actors/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/bench, desc: imports run one way}
            - {pkg: github.com/troupe-zk/troupe/cmd, desc: imports run one way}
        persistence:
          files: ["**/persistence/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/netio, desc: storage has no sockets}
        netio:
          files: ["**/netio/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/persistence, desc: sockets have no storage}
        zab:
          files:
            - "**/messages/zab/**"
            - "**/persistence/{txnlog,snapshot,store}/**"
            - "**/actors/{election,leader,learner,member,replica,replicate}/**"
            - "!$test"
          deny:
            - {pkg: github.com/troupe-zk/troupe/persistence/tree, desc: Zab knows nothing of znodes}
            - {pkg: github.com/troupe-zk/troupe/messages/jute, desc: Zab knows nothing of znodes}
            - {pkg: github.com/troupe-zk/troupe/messages/txn, desc: Zab knows nothing of znodes}

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
