import { freePort, sandbox, startSshd } from '../support';

/** The hosts web1, web2… with the tag "web", behind the jump host "gate". Each has its number in $TEST_HOST. */
export async function withFleet(count, { down = [] } = {}) {
  const box = sandbox();
  const gate = (await startSshd(box)).addHost('gate');
  const sshd = await startSshd(box);
  const names = Array.from({ length: count }, (_, index) => `web${index + 1}`);
  for (const [index, name] of names.entries()) {
    const port = down.includes(name) ? await freePort() : sshd.port;
    sshd.addHost(name, { port, options: ['ProxyJump gate', `SetEnv TEST_HOST=${index + 1}`] });
  }
  box.write(
    'home/.config/sshdeck/config.toml',
    names.map((name) => `[hosts.${name}]\ntags = ["web"]\n`).join(''),
  );
  return { box, gate, sshd, names };
}
