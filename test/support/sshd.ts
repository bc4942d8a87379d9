import { existsSync, mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { findTool } from '../../scripts/system-tools.js';
import { descendantsOf, freePort, kill, until } from './sandbox';
import { need } from './tools';

export const PASSWORD = 'correct horse';
/** The first one-time codes for the test secret of RFC 4226. */
export const CODES = ['755224', '287082', '359152', '969429'];
export const SFTP_SERVER = findTool('openssh/sftp-server') ?? findTool('sftp-server');

let count = 0;

/** From 9.8 sshd is several programs, and an unpacked one must be told where the others are. */
function linesForVersion(program) {
  const part = (name) => `${dirname(dirname(program))}/lib/openssh/${name}`;
  return [
    ...(existsSync(part('sshd-session'))
      ? [`SshdSessionPath ${part('sshd-session')}`, 'PerSourcePenalties no']
      : []),
    ...(existsSync(part('sshd-auth')) ? [`SshdAuthPath ${part('sshd-auth')}`] : []),
  ];
}

/**
 * OpenSSH's own server, for one account that exists only in its eyes: "tester", whose home is the
 * sandbox's `remote` folder.
 */
export class Sshd {
  constructor(
    sandbox,
    {
      config = [],
      shell = '/bin/bash',
      password = PASSWORD,
      oneTimeCodes = false,
      hostKeys = ['ed25519'],
      sftp = SFTP_SERVER ?? need('sftp-server'),
      address = '127.0.0.1',
      prefix = undefined,
      user = 'tester',
      current = undefined,
    } = {},
  ) {
    const name = `sshd${count++}`;
    Object.assign(this, { sandbox, name, address, prefix, program: need('sshd', current) });
    need('libnss_wrapper.so');
    sandbox.folder(name);
    this.hostKeys = hostKeys.map((type) =>
      sandbox.key(`${name}/host_${type}`, type, ...(type === 'rsa' ? ['-b', '2048'] : [])),
    );
    this.authorizedKeys = sandbox.write(`${name}/authorized_keys`, '');
    const hash = password && sandbox.tool('openssl', 'passwd', '-6', password).trim();
    this.env = sandbox.accounts(
      name,
      `${user}:${hash}:${process.getuid()}:${process.getgid()}::${sandbox.remote}:${shell}`,
      'sshd:*:65534:65534::/run/sshd:/bin/false',
    );
    if (oneTimeCodes) this.useOneTimeCodes();
    // The first value of a keyword wins, so a test's own lines come first.
    this.lines = [
      ...config,
      // It takes most of the processor time of a login by OpenSSH 9. Benchmarks leave the server as people have it.
      ...(process.env.VITEST ? ['KexAlgorithms -sntrup*'] : []),
      ...linesForVersion(this.program),
      ...this.hostKeys.map((key) => `HostKey ${key}`),
      `AuthorizedKeysFile ${this.authorizedKeys} .ssh/authorized_keys`,
      `UsePAM ${oneTimeCodes ? 'yes' : 'no'}`,
      `KbdInteractiveAuthentication ${oneTimeCodes ? 'yes' : 'no'}`,
      ...(sftp ? [`Subsystem sftp ${sftp}`] : []),
      `SetEnv LD_LIBRARY_PATH=${sandbox.env.LD_LIBRARY_PATH} PATH=${sandbox.env.PATH} TMUX_TMPDIR=${sandbox.folder('remote-tmp')}`,
      ...[
        'PasswordAuthentication no',
        'PermitRootLogin yes',
        'StrictModes no',
        'PidFile none',
        'PrintMotd no',
      ],
      ...['PrintLastLog no', 'LogLevel VERBOSE', 'MaxStartups 200', 'AcceptEnv LANG LC_* TEST_*'],
    ];
  }

  useOneTimeCodes() {
    const { sandbox, name } = this;
    const secret = Buffer.from('12345678901234567890').toString('hex');
    const users = sandbox.write(`${name}/oath`, `HOTP tester - ${secret}\n`);
    const auth = `auth required ${need('security/pam_oath.so')} usersfile=${users} window=5`;
    sandbox.write(
      `${name}/pam/sshd`,
      `${auth}\naccount required pam_permit.so\nsession required pam_permit.so\n`,
    );
    this.env.LD_PRELOAD += ` ${need('libpam_wrapper.so')}`;
    Object.assign(this.env, { PAM_WRAPPER: '1', PAM_WRAPPER_SERVICE_DIR: sandbox.path(`${name}/pam`) });
  }

  async start() {
    // Only as root does sshd insist on this empty folder.
    if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
    this.port ??= await freePort();
    const file = this.sandbox.write(
      `${this.name}/config`,
      [`ListenAddress ${this.address}:${this.port}`, ...this.lines, ''].join('\n'),
    );
    return this.launch(this.program, ['-D', '-e', '-f', file], { env: this.env, prefix: this.prefix });
  }

  /** A server that ends instead of listening fails the test at once, with its log. */
  async launch(program, args, options, isUp = () => this.log.includes('Server listening')) {
    this.process = this.sandbox.start(program, args, options);
    let hasEnded = false;
    this.process.ended.then(() => {
      hasEnded = true;
    });
    const said = () => `${program}, which said: ${this.log}`;
    await until(async () => hasEnded || (await isUp()), said);
    if (hasEnded) throw new Error(`Could not start ${said()}`);
    return this;
  }

  get log() {
    return this.process.stderr;
  }

  get logins() {
    return this.log.match(/^Accepted \S+ for /gm)?.length ?? 0;
  }

  async stop() {
    this.process.stop();
    await this.process.ended;
  }

  /** Ends every session, and goes on listening. */
  dropSessions() {
    for (const pid of descendantsOf(this.process.child.pid)) kill(pid);
  }

  authorize(key, options = '') {
    this.sandbox.append(this.authorizedKeys, `${options} ${this.sandbox.read(`${key}.pub`)}`.trimStart());
  }

  knownHostsLine(port = this.port, key = this.hostKeys[0]) {
    return `[${this.address}]:${port} ${this.sandbox.read(`${key}.pub`)}`;
  }

  /** Adds a host for this server to the sandbox's config. By default its key is known and the usual key gets in. */
  addHost(alias, { port = this.port, options = [], known = true, withKey = true } = {}) {
    const { sandbox } = this;
    const settings = [...options, `HostName ${this.address}`, `Port ${port}`, 'User tester'];
    sandbox.append('home/.ssh/config', `Host ${alias}\n${settings.map((line) => `  ${line}\n`).join('')}\n`);
    if (known) sandbox.append('home/.ssh/known_hosts', this.knownHostsLine(port));
    if (withKey && !sandbox.exists('home/.ssh/id_ed25519')) sandbox.key('home/.ssh/id_ed25519');
    if (withKey) this.authorize('home/.ssh/id_ed25519');
    return this;
  }
}
