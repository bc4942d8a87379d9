import { appendFileSync, cpSync, rmSync, symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { expect } from 'vitest';
import { echo, freePort, sandbox, serve, until } from '../support';
import { becomeRoot } from '../support/accounts';
import { threeMachines } from '../support/networks';

export function save(box, ...tunnels) {
  const table = (tunnel) =>
    Object.entries({ host: 'web', ...tunnel })
      .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
      .join('');
  box.write(
    'home/.config/sshdeck/tunnels.toml',
    tunnels.map((tunnel) => `[[tunnels]]\n${table(tunnel)}`).join('\n'),
  );
}

/** Saves one local tunnel "t" to an echo server. */
export async function echoTunnel(box, extra = {}) {
  const port = await freePort();
  save(box, { name: 't', local: port, remote: `127.0.0.1:${await serve(box, echo)}`, ...extra });
  return port;
}

export const dial = (to, host = '127.0.0.1') =>
  connect(
    typeof to === 'number' ? { port: to, host, allowHalfOpen: true } : { path: to, allowHalfOpen: true },
  );
export const statuses = async (box) => JSON.parse((await box.sshdeck('tunnel', 'list', '--json')).stdout);
export const reaches = (box, state) =>
  until(async () => (await statuses(box)).find((status) => status.state === state));

export async function up(box, ...args) {
  const result = await box.sshdeck('tunnel', 'up', ...args);
  expect(result, result.stderr).toMatchObject({ status: 0 });
}

/** Three machines, with the middle one as the host "gate". */
export async function withNetwork(options = []) {
  becomeRoot('making network namespaces');
  const box = sandbox();
  const machines = await threeMachines(box);
  machines.sshd.addHost('gate', {
    options: [...options, 'HostName gate.test', 'StrictHostKeyChecking accept-new'],
  });
  const ask = async (source, machine = machines.laptop) => {
    const asking = machine.node(
      `(${source}).then(console.log, (error) => console.log(error.cause?.code ?? error.code))`,
    );
    return (await asking.ended).stdout.trim();
  };
  return {
    box,
    ...machines,
    /** The address that a web server sees a request come from. */
    seenBy: (host, from) => ask(`fetch('http://${host}/').then((response) => response.text())`, from),
    resolve: (name, from) => ask(`require('dns/promises').resolve4('${name}').then(String)`, from),
    tables: () => machines.laptop.sh('nft list tables'),
    async up(name, ...flags) {
      await box.sshdeck('tunnel', 'add', name, 'gate', ...flags);
      await up(box, name);
    },
  };
}

/** Installs the package in the sandbox. Builds with different marks have one version number and different content. */
export function install(box, mark, folder = 'package') {
  rmSync(box.path(folder), { recursive: true, force: true });
  for (const name of ['bin', 'dist', 'package.json'])
    cpSync(name, box.path(`${folder}/${name}`), { recursive: true });
  symlinkSync(`${process.cwd()}/node_modules`, box.path(`${folder}/node_modules`));
  appendFileSync(box.path(`${folder}/dist/daemon.cjs`), `\n// ${mark}\n`);
  return (...args) => box.run(process.execPath, [box.path(`${folder}/bin/sshdeck.js`), 'tunnel', ...args]);
}
