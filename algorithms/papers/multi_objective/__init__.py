"""The loops and mechanisms of ADSAPSO, CDNNEA, MaOEA-EGNG and SMaOFA."""
