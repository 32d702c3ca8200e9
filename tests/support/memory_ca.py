"""Answers TokenGen for a throw-away PKI, as the CA and the backhaul together would."""

from tvss.events import TokensWanted
from tvss.pki import chain, tokengen


class MemoryCa:
    def __init__(self, pki, air):
        self.pki = pki
        self.refusal = None
        self.window_ranges = []
        self._pairs = {}
        air.on_event = self.on_event

    def on_event(self, rsu, event):
        if isinstance(event, TokensWanted):
            rsu.deliver_tokens(event.request, self.grant(event.request))

    def grant(self, request):
        pki = self.pki
        certificate, window_range, reply_key = tokengen.open_request(pki.authority.sealing_keys, request)
        self.window_ranges.append(window_range)
        if self.refusal:
            return tokengen.seal_refusal(reply_key, self.refusal, pki.random_bytes)
        window, pair = self._pairs.get(certificate.number, (window_range.first_window + 1, None))
        if window > window_range.first_window:
            window, pair = pki.window, pki.chains[certificate.number]
        pair = chain.advance(pair, window_range.first_window - window)
        self._pairs[certificate.number] = (window_range.first_window, pair)
        tokens = pki.authority.tokens(
            certificate.number, pair, window_range.first_window, window_range.windows
        )
        return tokengen.seal_grant(reply_key, tokens, pki.random_bytes)
