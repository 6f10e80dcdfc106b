/** Vendors spell a service in lower case, and with `-` for `_`, when it stands in a host name. */
export const hostLabel = (service: string): string => service.toLowerCase().replaceAll('_', '-');
