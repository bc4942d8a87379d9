// Finds the system programs that tests and benchmarks run. Missing ones are unpacked from Debian's
// packages into a cache folder: nothing is installed, and no service is started.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';

/** For each package, a file that shows that it is there. */
const NEEDS = {
  test: {
    'openssh-client': 'ssh',
    'openssh-server': 'sshd',
    'openssh-sftp-server': 'openssh/sftp-server',
    'libnss-wrapper': 'libnss_wrapper.so',
    'libpam-wrapper': 'libpam_wrapper.so',
    'libpam-oath': 'security/pam_oath.so',
    gesftpserver: 'gesftpserver',
    openssl: 'openssl',
    'vim-tiny': 'vim.tiny',
    tcsh: 'tcsh',
    tmux: 'tmux',
    nftables: 'nft',
    iproute2: 'ip',
    sudo: 'sudo',
    sshfs: 'sshfs',
    fuse3: 'fusermount3',
    rclone: 'rclone',
    zsh: 'zsh',
    fish: 'fish',
    'python3-minimal': 'python3',
    'perl-base': 'perl',
    rsync: 'rsync',
    acl: 'setfacl',
    attr: 'setfattr',
    'python3-asyncssh': 'python3/dist-packages/asyncssh',
  },
};
NEEDS.bench = {
  ...NEEDS.test,
  lftp: 'lftp',
  iperf3: 'iperf3',
  sshuttle: 'sshuttle',
  time: 'time',
};

export const CACHE =
  process.env.SSHDECK_TOOLS ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'sshdeck-tools');
const ROOT = join(CACHE, 'root');
const TRIPLET = `${{ x64: 'x86_64', arm64: 'aarch64' }[process.arch] ?? process.arch}-linux-gnu`;
const PROGRAMS = ['usr/bin', 'usr/sbin', 'bin', 'sbin'];
const LIBRARIES = [`usr/lib/${TRIPLET}`, `lib/${TRIPLET}`];

export function findTool(name) {
  const folders = [...PROGRAMS, ...LIBRARIES, 'usr/lib', 'usr/libexec'];
  return [
    ...folders.map((folder) => join('/', folder)),
    ...process.env.PATH.split(delimiter),
    ...folders.map((folder) => join(ROOT, folder)),
  ]
    .map((folder) => join(folder, name))
    .find(existsSync);
}

/** The variables under which unpacked programs and their libraries are found. */
export function toolEnvironment() {
  const programs = ['/', ROOT].flatMap((root) => PROGRAMS.map((folder) => join(root, folder)));
  return {
    SSHDECK_TOOLS: CACHE,
    PATH: [...new Set([...process.env.PATH.split(delimiter), ...programs])].join(delimiter),
    LD_LIBRARY_PATH: LIBRARIES.map((folder) => join(ROOT, folder)).join(delimiter),
  };
}

function unpack(packages) {
  // Package lists of our own make this work without root, and on a machine that has never fetched any.
  const lists = join(CACHE, 'lists');
  mkdirSync(join(lists, 'partial'), { recursive: true });
  const downloads = mkdtempSync(join(CACHE, 'debs-'));
  const settings = [`Dir::State::Lists=${lists}`, `Dir::Cache=${downloads}`, 'Debug::NoLocking=1'];
  const apt = (...args) =>
    execFileSync('apt-get', [...settings.flatMap((setting) => ['-o', setting]), ...args], {
      cwd: downloads,
      encoding: 'utf8',
      stdio: 'pipe',
    });
  try {
    apt('update');
    const plan = apt('install', '--simulate', '--no-install-recommends', ...packages);
    // A line with a version in brackets would upgrade something that is installed, which is good enough.
    const absent = [...plan.matchAll(/^Inst (\S+) \(/gm)].map((match) => match[1]);
    apt('download', ...new Set([...packages, ...absent]));
    for (const file of readdirSync(downloads).filter((name) => name.endsWith('.deb'))) {
      execFileSync('dpkg-deb', ['--extract', join(downloads, file), ROOT]);
    }
  } finally {
    rmSync(downloads, { recursive: true, force: true });
  }
}

export function provide(purpose) {
  const missing = () => Object.keys(NEEDS[purpose]).filter((name) => !findTool(NEEDS[purpose][name]));
  if (missing().length === 0) return;
  console.error(`Unpacking ${missing().join(', ')} into ${CACHE}`);
  try {
    unpack(missing());
  } catch (error) {
    console.error(String(error.stderr || error.message).trim());
  }
  if (missing().length === 0) return;
  console.error(`Some programs are missing. Run:\n\n  sudo apt-get install ${missing().join(' ')}\n`);
  process.exit(1);
}

if (process.argv[1]?.endsWith('system-tools.js')) provide(process.argv[2]);
