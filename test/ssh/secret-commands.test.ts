// `password_command` and `otp_command`.
import { describe, expect, test } from 'vitest';
import { isRunning } from '../../src/system/processes';
import {
  answers,
  CODES,
  freePort,
  PASSWORD,
  sandbox,
  startSshd,
  TRANSPORTS,
  until,
  withHost,
  withRelayedHost,
} from '../support';

const BY_PASSWORD = [
  { config: ['PasswordAuthentication yes', 'PubkeyAuthentication no'] },
  { withKey: false },
];
const BY_CODE = { oneTimeCodes: true, config: ['AuthenticationMethods publickey,keyboard-interactive'] };

/** A manager that gives each line in turn, and notes whom it was run for. */
function manager(box, setting, lines, table = '[hosts.web]') {
  const [left, runs] = [box.write('vault', `${lines.join('\n')}\n`), box.write('runs', '')];
  const command = `echo $SSHDECK_USER@$SSHDECK_HOST >>${runs}; cat ${left}; sed -i 1d ${left}`;
  box.write('home/.config/sshdeck/config.toml', `${table}\n${setting} = '${command}'\n`);
  return () => box.read(runs).split('\n').slice(0, -1);
}

describe.each(TRANSPORTS)('on %s', (transport) => {
  const exec = (box, ...flags) =>
    box.sshdeck('exec', '-v', '--transport', transport, ...flags, 'web', 'echo in');

  test('a password comes from the command with nobody there, and is kept nowhere', async () => {
    const { box } = await withHost(...BY_PASSWORD);
    const runs = manager(box, 'password_command', [PASSWORD, 'login: tester']);
    const { stdout, stderr } = await exec(box);
    expect([stdout, runs(), stderr.includes(PASSWORD)], stderr).toEqual(['in\n', ['tester@web'], false]);
    expect((await box.run('grep', ['-r', PASSWORD, box.home, box.path('run'), box.path('tmp')])).stdout).toBe(
      '',
    );
  });

  test('it is tried once, and then the person is asked', async () => {
    const { box, sshd } = await withHost(...BY_PASSWORD);
    const runs = manager(box, 'password_command', ['stale', 'stale']);
    expect(await exec(box)).toMatchObject({
      status: 255,
      stderr: expect.stringContaining('the login was refused'),
    });
    expect(sshd.log.match(/Failed password/g)).toHaveLength(1);
    answers(box, PASSWORD);
    expect([(await exec(box)).stdout, runs().length]).toEqual(['in\n', 2]);
  });

  test('a command that fails is named, and what it printed is not sent', async () => {
    const { box, sshd } = await withHost(...BY_PASSWORD);
    box.write(
      'home/.config/sshdeck/config.toml',
      'password_command = "echo half; echo vault is locked >&2; exit 1"\n',
    );
    answers(box, PASSWORD);
    expect(await exec(box)).toMatchObject({
      stdout: 'in\n',
      stderr: expect.stringContaining('password_command failed: vault is locked'),
    });
    expect(sshd.log).not.toContain('Failed password');
  });

  test('it is not run for a key that is unknown or has changed, nor where a key gets in', async () => {
    const { box, sshd } = await withHost({ config: ['PasswordAuthentication yes'] });
    const runs = manager(box, 'password_command', [PASSWORD]);
    expect((await exec(box)).stdout).toBe('in\n');
    box.write('home/.ssh/known_hosts', '');
    expect((await exec(box, '-o', 'PubkeyAuthentication no')).status).toBe(255);
    box.write('home/.ssh/known_hosts', sshd.knownHostsLine(sshd.port, box.key('other')));
    expect((await exec(box, '-o', 'PubkeyAuthentication no', '-o', 'StrictHostKeyChecking no')).status).toBe(
      255,
    );
    expect(runs()).toEqual([]);
  });

  test.for(['ProxyJump gate', 'ProxyCommand ssh -W %h:%p gate'])(
    "with %s, the jump host never gets the host's password",
    async (line) => {
      const box = sandbox();
      const gate = (await startSshd(box, { ...BY_PASSWORD[0], password: 'of the gate' })).addHost(
        'gate',
        BY_PASSWORD[1],
      );
      (await startSshd(box, BY_PASSWORD[0])).addHost('web', { withKey: false, options: [line] });
      manager(box, 'password_command', [PASSWORD]);
      answers(box, 'of the gate');
      expect([(await exec(box)).stdout, gate.log.includes('Failed password')]).toEqual(['in\n', false]);
    },
  );

  test('a tunnel that needs a code comes back by itself, waiting for the next code if it must', async () => {
    const { box, relay, sshd } = await withRelayedHost(BY_CODE);
    const runs = manager(box, 'otp_command', [CODES[0], CODES[0], CODES[0], CODES[1]], '');
    await box.sshdeck('tunnel', 'add', 'proxy', 'web', '-D', `${await freePort()}`);
    expect((await box.sshdeck('tunnel', 'up', '--transport', transport, 'proxy')).status).toBe(0);
    relay.cut();
    await until(
      async () => sshd.logins === 2 && /proxy +up/.test((await box.sshdeck('tunnel', 'list')).stdout),
    );
    expect(runs()).toHaveLength(4);
  });
});

test('a command that leaves an agent running is not waited for', async () => {
  const { box } = await withHost(...BY_PASSWORD);
  const agent = `while test -e ${box.write('alive', '')}; do sleep 0.1; done`;
  box.write('home/.config/sshdeck/config.toml', `password_command = "echo ${PASSWORD}; (${agent}) &"\n`);
  expect(await box.sshdeck('exec', 'web', `rm ${box.path('alive')}`)).toMatchObject({ status: 0 });
});

test('a command that is given up on is ended with all that it started', async () => {
  const { box } = await withHost(...BY_PASSWORD);
  const vault = box.write('vault.sh', `echo $$ >${box.path('pid')}; exec sleep 60`);
  box.write('home/.config/sshdeck/config.toml', `password_command = "sh ${vault} | head -1"\n`);
  const running = box.launch(['get', 'web:file', '.']);
  await until(() => box.exists('pid') && box.read('pid').endsWith('\n'));
  running.child.kill('SIGTERM');
  await running.ended;
  await until(() => !isRunning(Number(box.read('pid'))));
});

test("a jump host's command is used, though the host behind it asks for a shared master", async () => {
  const box = sandbox();
  (await startSshd(box, BY_PASSWORD[0])).addHost('gate', BY_PASSWORD[1]);
  const options = ['ProxyJump gate', 'ControlMaster auto', 'ControlPersist 1', 'ControlPath ~/master'];
  (await startSshd(box)).addHost('web', { options });
  manager(box, 'password_command', [PASSWORD], '[hosts.gate]');
  expect(await box.sshdeck('exec', 'web', 'echo in')).toMatchObject({ status: 0, stdout: 'in\n' });
});

test('a password is never the answer to a question for a code', async () => {
  const { box } = await withHost(BY_CODE);
  const runs = manager(box, 'password_command', [PASSWORD]);
  expect([(await box.sshdeck('exec', 'web', 'true')).status, runs()]).toEqual([255, []]);
});
