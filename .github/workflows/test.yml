# This workflow has not been run yet, and the tests have never run on macOS or Windows.
name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
        node: [20, 22, 24]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - if: runner.os == 'macOS'
        run: brew install tmux
      # A test whose program cannot be had here, or that needs root, is skipped and says so.
      - run: npm test
      - run: npm run check
  wine:
    runs-on: ubuntu-latest
    container:
      image: node:20-bookworm
      # The tests make a mount namespace, in which they become an ordinary account.
      options: --init --cap-add SYS_ADMIN --security-opt apparmor=unconfined
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - run: npm run test:windows
  # The tests need a Unix sshd. This shows that the package builds, installs and starts.
  windows:
    runs-on: windows-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm pack
      - run: npm install --global (Get-Item sshdeck-*.tgz).FullName
      - run: sshdeck tunnel add db web -L 15432:localhost:5432
      - run: sshdeck tunnel list
      - run: sshdeck completion powershell | Out-String | Invoke-Expression
      - run: npm run check
