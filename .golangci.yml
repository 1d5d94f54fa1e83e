version: "2"
run:
  allow-serial-runners: true
  build-tags: [system, vcan]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, forbidigo, gocritic, intrange, nolintlint, revive, unconvert, usestdlibvars]
  settings:
    forbidigo:
      forbid:
        - {pattern: '^time\.Sleep$', msg: wait for a condition or a context}
    nolintlint: {require-explanation: true, require-specific: true}
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: var-naming
        - name: unused-parameter
        - name: receiver-naming
        - name: error-return
    staticcheck:
      # Messages start with product names and end in questions.
      checks: [all, -ST1000, -ST1003, -ST1005, -QF1008]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
