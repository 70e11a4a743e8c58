"""The choices of ``uplink=``. Each imports only public names, so you can copy one to begin your own."""
