/** Whether what is sent there is hidden from the network: https, or http that never leaves this machine. */
export function isConfidential({ protocol, hostname }: URL): boolean {
  return (
    protocol === 'https:' || (protocol === 'http:' && ['localhost', '127.0.0.1', '[::1]'].includes(hostname))
  );
}
