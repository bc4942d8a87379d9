// What scripts may rely on. A later version may add to these lists, and may take nothing out.
import { utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { version } from '../../package.json';
import { buildProgram } from '../../src/cli/program';
import { freePort, Terminal, withHost } from '../support';

const ROUTE = '-F -o -i -J --transport -v --verbose --port';
const TRANSFER = `${ROUTE} -P -l --limit --verify --inplace --sudo --json -q --quiet -p --preserve --exclude --exclude-from --backup-dir`;
const CHOICE = '-g --group -a --all';
const LISTEN = '--listen -p --port --host-key';
const TUNNEL =
  '-L -R -D --host --mode --local --remote --subnet --exclude --auto-nets --containers --dns --dns-server --dns-domain --user -p --port -i --identity -g --group --keep-alive';
const FLAGS = {
  '': `${ROUTE} -p -V --version --persist`,
  demo: '',
  hosts: '-F -o --json',
  config: `${ROUTE} -p`,
  exec: `${ROUTE} -p -t -T -n --tag --hosts --fanout --json`,
  ports: `${ROUTE} -p --json`,
  'key list': '--json',
  'key new': '-t --type -C --comment --no-passphrase',
  'key copy': `${ROUTE} -p`,
  get: `${TRANSFER} -r --recursive`,
  put: `${TRANSFER} -r --recursive`,
  sync: `${TRANSFER} -n --dry-run --delete --max-delete -u --update -c --checksum --gitignore --watch`,
  sftp: `${ROUTE} -4 -6 -A -a -B -b -C -c -D -f -l -N -P -p -q -R -r -S -s -X`,
  serve: `${LISTEN} --authorized-keys --write`,
  'tunnel list': '--json',
  'tunnel up': `${ROUTE} -p ${CHOICE} --wait`,
  'tunnel down': CHOICE,
  'tunnel run': `${ROUTE} -p ${CHOICE}`,
  'tunnel add': TUNNEL,
  'tunnel edit': TUNNEL,
  'tunnel remove': '',
  'tunnel import': '-F -o -n --dry-run',
  'tunnel logs': '-f --follow',
  'capsule get': `${ROUTE} -p --private`,
  'capsule serve': `${LISTEN} --keyless`,
  completion: '',
};

const words = (text) => text.split(' ').filter(Boolean);

test.each(Object.entries(FLAGS))('"sshdeck %s" has its flags', (name, flags) => {
  const command = words(name).reduce(
    (parent, word) => parent.commands.find((child) => child.name() === word),
    buildProgram(),
  );
  expect(command.options.flatMap(({ short, long }) => [short, long])).toEqual(
    expect.arrayContaining(words(flags)),
  );
});

test('JSON has its fields', async () => {
  const { box } = await withHost();
  box.write('home/dir/file', 'x');
  await box.sshdeck('tunnel', 'add', 'db', 'web', '-D', '1080');
  const outcome = 'ok copied skipped deleted failed bytes resumedBytes seconds errors notices';
  const fields = {
    hosts: 'name hostname user port jump tags pinned file line',
    'key list': 'type fingerprint comment agent file encrypted',
    'put dir/file web:': outcome,
    'get web:file .': outcome,
    'sync dir web:dir': `${outcome} plan`,
    'tunnel list':
      'name group host mode local remote state since retryAt error failing connections sent received',
  };
  for (const [command, names] of Object.entries(fields)) {
    const [value] = [JSON.parse((await box.sshdeck(...words(command), '--json')).stdout)].flat();
    expect(Object.keys(value), command).toEqual(expect.arrayContaining(words(names)));
    if (value.plan) expect(value.plan).toEqual([{ action: 'add', path: 'file', kind: 'file' }]);
  }
  utimesSync(box.write('home/dir/file', 'older'), 1e9, 1e9);
  const { plan } = JSON.parse((await box.sshdeck(...words('sync -n --json dir web:dir'))).stdout);
  expect(plan).toMatchObject([{ path: 'file', targetNewer: true }]);
});

test('each exit status has its meaning, and each error is one line', async () => {
  const { box } = await withHost();
  const closed = await freePort();
  const statuses = {
    '': 1,
    '--nonsense': 2,
    'exec web': 2,
    'exec -o Port=x web true': 2,
    [`exec -p ${closed} web true`]: 255,
    [`sftp -P ${closed} web`]: 255,
    [`get -P ${closed} web:x .`]: 1,
    'get web:absent .': 1,
    'get local .': 2,
    'put -l fast a web:': 2,
    'hosts -F absent': 1,
    'tunnel up absent': 1,
    'tunnel up': 2,
    'tunnel add t web -L 80': 2,
    'capsule get $(id)': 1,
    'serve .': 2,
    'completion csh': 2,
  };
  for (const [command, status] of Object.entries(statuses)) {
    expect(await box.sshdeck(...words(command)), command).toMatchObject({
      status,
      stdout: '',
      stderr: expect.stringMatching(/^sshdeck: .*\n$/),
    });
  }
  expect(await box.sshdeck('--version')).toMatchObject({ status: 0, stdout: `sshdeck ${version}\n` });
  expect(await box.sshdeck('--help')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Commands:'),
  });
});

test("exec passes streams and status through, and leaves the command's own flags alone", async () => {
  const { box } = await withHost();
  const result = await box.launch(
    ['exec', 'web', '-T', 'sort', '-r;', 'echo', '-n', 'e', '>&2;', 'exit', '42'],
    { input: 'a\nb\n' },
  ).ended;
  expect(result).toMatchObject({ status: 42, stdout: 'b\na\n', stderr: 'e' });
  const forced = ['-o', 'RemoteCommand=tty; echo %n', '-o', 'RequestTTY=force'];
  expect((await box.sshdeck('exec', ...forced, 'web')).stdout).toMatch(/^\/dev\/pts\/\d+\r\nweb\r\n$/);
  const terminal = await new Terminal(box).sshdeck('exec', '-t', 'web', 'stty size');
  await terminal.sees('30 100\nstatus 0');
});

test('commands do not load Ink', async () => {
  const { box } = await withHost();
  const probe = box.write(
    'probe.cjs',
    `process.on('exit', () => console.error(Object.keys(require.cache).map((file) => require('fs').readFileSync(file, 'utf8').includes('ink' + '-root') ? 'ink.cjs' : file).join()));`,
  );
  box.env.NODE_OPTIONS = `--require ${probe}`;
  for (const command of ['hosts', 'exec web true', 'put .ssh/config web:', 'get web:config .', '--help']) {
    expect((await box.sshdeck(...words(command))).stderr).toMatch(/^(?!.*ink\.cjs).*main\.cjs/s);
  }
});

test('flags before a command add to those after it', async () => {
  const { box } = await withHost();
  const [a, b] = [box.write('keys/a', ''), box.write('keys/b', '')];
  const { stdout } = await box.sshdeck(
    ...words(`-o User=ann -i ${a} config -o User=bob -o Port=7 -i ${b} web`),
  );
  expect(stdout.match(/^(user \w+|port \d+|identityfile .*\/keys\/\w)$/gm).sort()).toEqual([
    `identityfile ${a}`,
    `identityfile ${b}`,
    'port 7',
    'user ann',
  ]);
  const strict = 'exec -o StrictHostKeyChecking=yes -o UserKnownHostsFile=none web true';
  expect(await box.sshdeck('-o', 'ConnectTimeout=5', ...words(strict))).toMatchObject({ status: 255 });
  const { stderr } = await box.sshdeck(...words('-J gate tunnel add proxy web -D 1080'));
  expect(stderr).toContain('-J before "tunnel" is not saved');
});

test('a system error names its file', async () => {
  const { box } = await withHost();
  box.env.TMPDIR = box.path('missing');
  const terminal = await new Terminal(box, { columns: 200 }).sshdeck('demo');
  await terminal.sees(/sshdeck: mkdtemp .*missing.*: no such file/);
});
