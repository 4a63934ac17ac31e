version: "2"

run:
  build-tags: [interop, upstream]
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
        stage:
          files: ["**/actors/stage/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors/quorum, desc: the runtime knows nothing of its actors}
            - {pkg: github.com/troupe-zk/troupe/actors/server, desc: the runtime knows nothing of its actors}
            - {pkg: github.com/troupe-zk/troupe/actors/host, desc: the runtime knows nothing of its actors}
            - {pkg: github.com/troupe-zk/troupe/actors/peer, desc: the runtime knows nothing of its actors}
            - {pkg: github.com/troupe-zk/troupe/actors/extend, desc: the runtime knows nothing of its actors}
            - {pkg: github.com/troupe-zk/troupe/actors/replicate, desc: the runtime knows nothing of its actors}
        quorum:
          files: ["**/actors/quorum/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors/server, desc: Zab knows nothing of the service}
            - {pkg: github.com/troupe-zk/troupe/actors/host, desc: Zab knows nothing of the service}
            - {pkg: github.com/troupe-zk/troupe/actors/peer, desc: Zab knows nothing of the service}
            - {pkg: github.com/troupe-zk/troupe/actors/extend, desc: Zab knows nothing of the service}
            - {pkg: github.com/troupe-zk/troupe/actors/replicate, desc: Zab knows nothing of the service}
        server:
          files: ["**/actors/server/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors/host, desc: the service touches no real file or port}
            - {pkg: github.com/troupe-zk/troupe/actors/peer, desc: the service touches no real file or port}
        host:
          files: ["**/actors/host/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors/peer, desc: imports run one way}
        service:
          files: ["**/actors/server/{connection,session,processor,watch,extension,internal}/**", "!$test"]
          deny:
            - {pkg: github.com/troupe-zk/troupe/actors/quorum$, desc: the service meets Zab only in its contract}
            - {pkg: github.com/troupe-zk/troupe/actors/quorum/election, desc: the service meets Zab only in its contract}
            - {pkg: github.com/troupe-zk/troupe/actors/quorum/leader, desc: the service meets Zab only in its contract}
            - {pkg: github.com/troupe-zk/troupe/actors/quorum/learner, desc: the service meets Zab only in its contract}
            - {pkg: github.com/troupe-zk/troupe/actors/quorum/logwriter, desc: the service meets Zab only in its contract}
            - {pkg: github.com/troupe-zk/troupe/actors/quorum/role, desc: the service meets Zab only in its contract}
        zab:
          files:
            - "**/messages/zab/**"
            - "**/persistence/{txnlog,snapshot,store}/**"
            - "**/actors/{quorum,replicate}/**"
            - "!$test"
          deny:
            - {pkg: github.com/troupe-zk/troupe/persistence/tree, desc: Zab knows nothing of znodes}
            - {pkg: github.com/troupe-zk/troupe/messages/jute, desc: Zab knows nothing of znodes}
            - {pkg: github.com/troupe-zk/troupe/messages/txn, desc: Zab knows nothing of znodes}

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
