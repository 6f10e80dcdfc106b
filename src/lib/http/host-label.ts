/** Vendors spell a service in lower case, and with `-` for `_`, when it stands in a host name. */
export const hostLabel = (service: string): string => service.toLowerCase().replaceAll('_', '-');

/** `cvm` of `cvm.tencentcloudapi.com`, and `gateway` of `gateway:8080`. */
export const firstLabel = (host: string): string => host.replace(/[.:].*/, '');
